io2mqtt_part(store io2mqtt_config)
