find_package(Boost CONFIG REQUIRED COMPONENTS context)
io2mqtt_part(net io2mqtt_util Boost::context)
