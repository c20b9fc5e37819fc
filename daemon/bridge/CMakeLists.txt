io2mqtt_part(bridge io2mqtt_link)
