add_executable(core-test core_test.cc)
target_link_libraries(core-test PRIVATE massiveura::core hwy::hwy)
add_test(NAME core COMMAND core-test)

add_executable(detect-users ../../examples/cpp/detect_users.cc)
target_link_libraries(detect-users PRIVATE massiveura::core)
add_test(NAME example COMMAND detect-users)
