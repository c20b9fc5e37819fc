# Not cpp-httplib: its 0.11 parses only on a blocked thread, bounds neither headers nor chunked bodies, and runs a
# recursive regex on Range before any hook. This parser takes bytes as they come, so one thread serves every client.
# A cross-build has only the second name: see packaging/install-deps.
find_library(HTTP_PARSER_LIBRARY NAMES http_parser libhttp_parser.so.2.9 REQUIRED)
io2mqtt_part(web io2mqtt_config ${HTTP_PARSER_LIBRARY})

file(GLOB pages CONFIGURE_DEPENDS pages/*.html pages/*.css pages/*.js pages/*.svg)
io2mqtt_embed(io2mqtt_web console_pages ${pages})
