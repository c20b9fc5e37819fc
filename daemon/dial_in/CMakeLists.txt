io2mqtt_part(dial_in io2mqtt_link)
