apiVersion: 1
datasources:
  - name: pvedge
    type: influxdb
    access: proxy
    isDefault: true
    url: https://${FLEET_HOST}:8086
    user: grafana
    jsonData:
      dbName: pvedge
      httpMode: POST
    secureJsonData:
      password: $READER_PASSWORD
