#!/bin/sh
# Sets the three built-in users' passwords from the environment, keeps any others, and starts.
set -eu
umask 077
passwords=/mosquitto/data/passwords
touch "$passwords"
mosquitto_passwd -b "$passwords" shopwatt "${MQTT_SHOPWATT_PASSWORD:?}"
mosquitto_passwd -b "$passwords" plant "${MQTT_PLANT_PASSWORD:?}"
mosquitto_passwd -b "$passwords" planner "${MQTT_PLANNER_PASSWORD:?}"
exec mosquitto -c /mosquitto/config/mosquitto.conf
