apiVersion: 1
datasources:
  - name: shopwatt
    uid: shopwatt
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: grafana
    isDefault: true
    jsonData:
      dbName: shopwatt
      httpMode: POST
      timeInterval: 10s
    secureJsonData:
      password: ${INFLUX_GRAFANA_PASSWORD}
