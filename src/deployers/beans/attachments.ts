import type { DeploymentMetadata, NamedBean } from '../../beans/metadata/types.js';
import type { IndexEntry } from '../../beans/scanning/scan.js';
import { defineService } from '../../model/service-key.js';

/** The parsed descriptor, on the unit of a `*-beans.xml`. */
export const DEPLOYMENT_METADATA = defineService<DeploymentMetadata>('keelson.DeploymentMetadata');

/** On each component that is a bean. A deployer before `Real` may replace it. */
export const BEAN_METADATA = defineService<NamedBean>('keelson.BeanMetadata');

/** On a bundle's unit, from `PostClassLoader` on. */
export const CLASS_INDEX = defineService<ClassIndex>('keelson.ClassIndex');

/** The decorators in a bundle's own modules. The first query reads them; none evaluates a module. */
export interface ClassIndex {
  find(annotation: string, kind?: IndexEntry['kind']): Promise<IndexEntry[]>;
}
