io2mqtt_part(polling io2mqtt_modbus)
