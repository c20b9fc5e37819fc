io2mqtt_part(relay io2mqtt_device)
