import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { writeError } from '../archive/errors.js';
import { DESCRIPTOR_SUFFIX } from '../deployers/beans/descriptors.js';

export const FRAMEWORK_BEAN = 'jboss.osgi:service=Framework';
export const FRAMEWORK_CLASS = 'keelson.runtime.Framework';

const DEFAULT_DESCRIPTOR = `<?xml version="1.0" encoding="UTF-8"?>
<deployment xmlns="urn:jboss:bean-deployer:2.0">
  <bean name="${FRAMEWORK_BEAN}" class="${FRAMEWORK_CLASS}">
    <!-- The framework's properties. -D on the command line overrides them. -->
    <property name="properties">
      <map>
        <entry><key>org.jboss.osgi.deferred.start</key><value>true</value></entry>
      </map>
    </property>
    <!-- Bundles to deploy at each start, as <value> elements: URLs, or paths from the home. -->
    <property name="autoStart">
      <list />
    </property>
  </bean>
</deployment>
`;

/** Creates what a home lacks. */
export function prepareHome(home: string): void {
  try {
    for (const folder of ['conf', 'deploy', 'data']) mkdirSync(path.join(home, folder), { recursive: true });
    const file = path.join(home, 'conf', `keelson${DESCRIPTOR_SUFFIX}`);
    if (!existsSync(file) && descriptorsOf(home).length === 0) writeFileSync(file, DEFAULT_DESCRIPTOR);
  } catch (cause) {
    throw writeError(`The home ${home} cannot be set up`, cause);
  }
}

/** The bean descriptors in `conf/`, in the order of their names. */
export function descriptorsOf(home: string): string[] {
  const folder = path.join(home, 'conf');
  return readdirSync(folder)
    .filter((name) => name.toLowerCase().endsWith(DESCRIPTOR_SUFFIX) && !name.startsWith('.'))
    .sort()
    .map((name) => path.join(folder, name));
}
