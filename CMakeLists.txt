cmake_minimum_required(VERSION 3.16)
project(semantic_mapping)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The generator exports NumPy's header folder, which CMake refuses if that lies in ./.venv.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  get_target_property(folders ${PROJECT_NAME}__rosidl_generator_py INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "/numpy/")
    set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py
      PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
  endif()
endif()

# The generator installs a Python package of this name, so ament_python_install_package would
# collide with it. Ours is laid over it instead.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)

# With --symlink-install, these keep the run bit of their sources and get no other.
foreach(node ingest occupancy landmark persistence friction relocalization segmentation combined)
  configure_file(scripts/node.in nodes/${node}_node @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/nodes/${node}_node DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS scripts/play_bag DESTINATION lib/${PROJECT_NAME})

install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
