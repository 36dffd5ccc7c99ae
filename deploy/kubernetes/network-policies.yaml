apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-by-default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dns
spec:
  podSelector: {}
  policyTypes: [Egress]
  egress:
    # To any address: a node-local cache, as on GKE, is no pod that a selector could match.
    - ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
---
# The scheduler, the workers and their nannies answer only this deployment's pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: hhg-tables}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: hhg-tables}
      ports: [{port: 8786}, {port: 8788}, {port: 8789}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: hhg-tables}
      ports: [{port: 8786}, {port: 8788}, {port: 8789}]
---
# Narrow this to your store's addresses and port. A store inside the cluster needs a namespaceSelector.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: store
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [worker, service]}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [169.254.0.0/16] # Where clouds hand out the node's credentials.
      ports: [{port: 443}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: metrics
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: service}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9464}]
