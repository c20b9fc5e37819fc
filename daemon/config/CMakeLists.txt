io2mqtt_part(config io2mqtt_device)
