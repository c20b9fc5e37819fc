install(TARGETS io2mqtt)
