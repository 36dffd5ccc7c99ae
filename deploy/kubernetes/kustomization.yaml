apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hhg
resources:
  - namespace.yaml
  - network-policies.yaml
  - scheduler.yaml
  - workers.yaml
  - service.yaml
images:
  # Where you pushed the image. Use a new tag for each build, so that all pods run the same one.
  - name: hhg-tables
    newName: hhg-tables
    newTag: local
