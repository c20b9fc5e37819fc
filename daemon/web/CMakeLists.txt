io2mqtt_part(web io2mqtt_config)
