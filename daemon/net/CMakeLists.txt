find_package(Boost REQUIRED COMPONENTS context)
io2mqtt_part(net io2mqtt_util Boost::context)
