find_package(SQLite3 3.35 REQUIRED)
find_package(Threads REQUIRED)
io2mqtt_part(store io2mqtt_config SQLite::SQLite3 Threads::Threads)
