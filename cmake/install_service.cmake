# Runs at install time, with `source` and `bindir` set: installs the configuration and the systemd service.
cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX NORMALIZE OUTPUT_VARIABLE prefix)
cmake_path(ABSOLUTE_PATH bindir BASE_DIRECTORY "${prefix}/")

# The programs look in /etc by default. A private prefix must not need root, so it gets a folder of its own.
if(prefix MATCHES "^(/usr(/local)?)?/?$")
  set(etc /etc/io2mqtt)
else()
  set(etc ${prefix}/etc/io2mqtt)
endif()
set(config ${etc}/config.json)

if(EXISTS "$ENV{DESTDIR}${config}")
  message(STATUS "Keeping: $ENV{DESTDIR}${config}")
else()
  file(INSTALL ${source}/config/config.json DESTINATION ${etc})
  # Removing what the manifest lists must not take the user's configuration with it.
  list(REMOVE_ITEM CMAKE_INSTALL_MANIFEST_FILES ${config})
endif()
file(MAKE_DIRECTORY "$ENV{DESTDIR}${etc}/profiles" "$ENV{DESTDIR}${etc}/conf.d")

function(install_template template path)
  message(STATUS "Installing: $ENV{DESTDIR}${prefix}/${path}")
  configure_file(${source}/systemd/${template} "$ENV{DESTDIR}${prefix}/${path}" @ONLY NO_SOURCE_PERMISSIONS)
  set(CMAKE_INSTALL_MANIFEST_FILES ${CMAKE_INSTALL_MANIFEST_FILES} ${prefix}/${path} PARENT_SCOPE)
endfunction()
install_template(io2mqtt.service.in lib/systemd/system/io2mqtt.service)
install_template(io2mqtt.sysusers lib/sysusers.d/io2mqtt.conf)
install_template(io2mqtt.tmpfiles.in lib/tmpfiles.d/io2mqtt.conf)
