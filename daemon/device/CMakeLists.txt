io2mqtt_part(device io2mqtt_util)
