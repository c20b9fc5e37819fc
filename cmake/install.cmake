install(TARGETS io2mqtt)
install(FILES packaging/man/io2mqtt.1 packaging/man/io2mqtt-sim.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES packaging/completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME io2mqtt)
install(FILES packaging/completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions
        RENAME io2mqtt-sim)
file(GLOB schemas CONFIGURE_DEPENDS config/*.schema.json)
install(FILES ${schemas} DESTINATION ${CMAKE_INSTALL_DATADIR}/io2mqtt)
install(DIRECTORY config/profiles DESTINATION ${CMAKE_INSTALL_DATADIR}/io2mqtt)
install(DIRECTORY config/examples docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The rest depends on the prefix, which `cmake --install --prefix` can still change.
install(CODE "set(source [[${PROJECT_SOURCE_DIR}]])
set(bindir [[${CMAKE_INSTALL_BINDIR}]])")
install(SCRIPT cmake/install_service.cmake)
