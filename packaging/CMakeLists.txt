# Everything here is the component "runtime", which is what the Debian package holds.
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME runtime)

install(TARGETS sxrfs)
install(PROGRAMS mount.sxrfs umount.fuse.sxrfs TYPE SBIN)
install(DIRECTORY systemd/ DESTINATION lib/systemd/system)
install(FILES man/sxrfs.8 man/mount.sxrfs.8 man/umount.fuse.sxrfs.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES man/sxrfs.conf.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES sxrfs.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME sxrfs)
install(FILES ../README.md ../sxrfs.conf.example TYPE DOC OPTIONAL)
install(DIRECTORY ../docs TYPE DOC)

# mount(8) looks for helpers only in /sbin.
install(CODE [[
  if(CMAKE_INSTALL_PREFIX STREQUAL "/usr/local")
    file(MAKE_DIRECTORY "$ENV{DESTDIR}/sbin")
    foreach(helper mount.sxrfs umount.fuse.sxrfs)
      message(STATUS "Linking: $ENV{DESTDIR}/sbin/${helper}")
      file(CREATE_LINK "/usr/local/sbin/${helper}" "$ENV{DESTDIR}/sbin/${helper}" SYMBOLIC)
      list(APPEND CMAKE_INSTALL_MANIFEST_FILES "/sbin/${helper}")
    endforeach()
  endif()
]])
