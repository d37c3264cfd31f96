# Only this namespace may connect to Dask, and Dask may not connect to the database.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask
spec:
  podSelector: &dask
    matchExpressions:
      - {key: app, operator: In, values: [scheduler, worker]}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
  egress:
    - to:
        - podSelector: *dask
    - ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
