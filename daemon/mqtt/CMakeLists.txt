find_package(PahoMqttCpp REQUIRED)
find_package(OpenSSL REQUIRED)
io2mqtt_part(mqtt io2mqtt_config PahoMqttCpp::paho-mqttpp3 OpenSSL::SSL)
