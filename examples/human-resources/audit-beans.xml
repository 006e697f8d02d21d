<?xml version="1.0" encoding="UTF-8"?>
<deployment xmlns="urn:jboss:bean-deployer:2.0" xmlns:aop="urn:jboss:aop-beans:1.0">
  <aop:aspect name="Audit" class="./audit-aspect.js#AuditAspect" method="audit"
      pointcut="execution(public HRManager->new(..)) OR execution(public * HRManager->*(..))">
    <property name="folder">${HR_AUDIT:audit-log}</property>
  </aop:aspect>

  <bean name="HRService" class="./service/index.js#HRManager"/>
</deployment>
