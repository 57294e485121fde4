# shopwatt with Mosquitto, InfluxDB and Grafana. See docs/deploy.md.
# Ports open on loopback only, until MQTT_BIND, MQTTS_BIND or WEB_BIND in .env says otherwise.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  shopwatt:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 30s
    depends_on: [mosquitto, influxdb]
    environment:
      SHOPWATT_MQTT__URL: mqtt://mosquitto:1883
      SHOPWATT_MQTT__USERNAME: shopwatt
      SHOPWATT_MQTT__PASSWORD: ${MQTT_SHOPWATT_PASSWORD:?run make-secrets.sh}
      SHOPWATT_STORAGE__INFLUX_URL: http://influxdb:8086
      SHOPWATT_STORAGE__INFLUX_BUCKET: shopwatt
      SHOPWATT_STORAGE__INFLUX_TOKEN: shopwatt:${INFLUX_SHOPWATT_PASSWORD:?run make-secrets.sh}
      SHOPWATT_WEB__LISTEN: 0.0.0.0:8080
      SHOPWATT_WEB__TOKEN: ${WEB_TOKEN:?run make-secrets.sh}
    ports: ["${WEB_BIND:-127.0.0.1}:8080:8080"]
    volumes:
      - ./plant:/etc/shopwatt:ro
      - shopwatt:/var/lib/shopwatt

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]  # mosquitto_passwd works there.
    command: [sh, /mosquitto/config/start.sh]
    environment:
      MQTT_SHOPWATT_PASSWORD: ${MQTT_SHOPWATT_PASSWORD:?run make-secrets.sh}
      MQTT_PLANT_PASSWORD: ${MQTT_PLANT_PASSWORD:?run make-secrets.sh}
      MQTT_PLANNER_PASSWORD: ${MQTT_PLANNER_PASSWORD:?run make-secrets.sh}
    ports:
      - "${MQTT_BIND:-127.0.0.1}:1883:1883"
      - "${MQTTS_BIND:-127.0.0.1}:8883:8883"
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:1.11.8
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DB: shopwatt
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run make-secrets.sh}
      INFLUXDB_USER: shopwatt
      INFLUXDB_USER_PASSWORD: ${INFLUX_SHOPWATT_PASSWORD:?run make-secrets.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?run make-secrets.sh}
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    cap_drop: [ALL]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run make-secrets.sh}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make-secrets.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/shopwatt.json
      INFLUX_GRAFANA_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?run make-secrets.sh}
    ports: ["${WEB_BIND:-127.0.0.1}:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/shopwatt.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/shopwatt.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/shopwatt.json:ro
      - grafana:/var/lib/grafana

volumes:
  shopwatt:
  mosquitto:
  influxdb:
  grafana:
