apiVersion: v1
kind: Namespace
metadata:
  name: hhg
  labels:
    pod-security.kubernetes.io/enforce: restricted
