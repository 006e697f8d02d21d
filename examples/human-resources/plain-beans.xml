<?xml version="1.0" encoding="UTF-8"?>
<deployment xmlns="urn:jboss:bean-deployer:2.0">
  <bean name="HRService" class="./service/index.js#HRManager">
    <property name="hiringFreeze">false</property>
    <property name="salaryStrategy"><inject bean="AgeBasedSalary"/></property>
  </bean>

  <bean name="AgeBasedSalary" class="./service/index.js#AgeBasedSalaryStrategy">
    <property name="minSalary">1000</property>
    <property name="maxSalary">80000</property>
  </bean>
</deployment>
