<?xml version="1.0" encoding="UTF-8"?>
<deployment xmlns="urn:jboss:bean-deployer:2.0">
  <!-- Only this loader knows the package hr-service. -->
  <classloader>
    <bean name="ServiceLoader" class="./bundle-loader.js#BundleLoader">
      <property name="folder">${HR_SERVICE:service}</property>
    </bean>
  </classloader>

  <bean name="HRService" class="hr-service#HRManager">
    <property name="salaryStrategy"><inject/></property>
  </bean>

  <bean name="LocationBasedSalary" class="hr-service#LocationBasedSalaryStrategy"/>
</deployment>
