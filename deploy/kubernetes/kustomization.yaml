# For Kubernetes 1.30 or later. docs/deploy.md says which secrets to create first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tightlip
resources: [namespace.yaml, server.yaml, dask.yaml, network.yaml]
images:
  - name: tightlip
    # Change this to the name under which you pushed the image.
    newName: tightlip
    newTag: 0.1.0
configMapGenerator:
  - name: settings
    literals:
      - TIGHTLIP_DASK_SCHEDULER=tls://scheduler:8786
      # Change this to the addresses of the ingress controller's pods.
      - FORWARDED_ALLOW_IPS=10.244.0.0/16
  - name: dask-tls
    literals:
      - DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
      - DASK_DISTRIBUTED__COMM__TLS__CA_FILE=/var/lib/dask-tls/dask.pem
      - DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=/var/lib/dask-tls/dask.pem
      - DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT=/var/lib/dask-tls/dask.pem
      - DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT=/var/lib/dask-tls/dask.pem
