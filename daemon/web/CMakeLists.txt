pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET GLOBAL libmicrohttpd>=0.9.75)
io2mqtt_part(web io2mqtt_config PkgConfig::microhttpd)

file(GLOB pages CONFIGURE_DEPENDS pages/*.html pages/*.css pages/*.js pages/*.svg)
io2mqtt_embed(io2mqtt_web console_pages ${pages})
