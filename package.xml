<?xml version="1.0"?>
<package format="3">
  <name>lqr_learning</name>
  <version>0.1.0</version>
  <description>Learn distributed feedback gains from states and inputs, and deploy them.</description>
  <maintainer email="maintainers@example.org">The lqr_learning maintainers</maintainer>
  <license>Apache-2.0</license>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
