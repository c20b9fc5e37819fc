io2mqtt_part(mqtt io2mqtt_config)
