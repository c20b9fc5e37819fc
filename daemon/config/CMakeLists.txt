io2mqtt_part(config io2mqtt_device)
file(GLOB profiles CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/config/profiles/*.json)
io2mqtt_embed(io2mqtt_config builtin_profile_files ${profiles})
