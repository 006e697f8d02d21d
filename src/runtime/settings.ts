import { booleanProperty, wholeNumberProperty } from '../framework/configuration.js';

/** The runtime's own properties, checked. */
export interface RuntimeSettings {
  readonly deferred: boolean;
  /** Starts only the standard bundles. */
  readonly safe: boolean;
  readonly scanInterval: number;
  /** The symbolic names of standard bundles that are left out, or `*`. */
  readonly excluded: readonly string[];
}

const MAX_SCAN_INTERVAL = 86_400_000;

export function readSettings(properties: ReadonlyMap<string, string>): RuntimeSettings {
  return {
    deferred: booleanProperty(properties, 'org.jboss.osgi.deferred.start', true),
    safe: booleanProperty(properties, 'keelson.safe', false),
    scanInterval: wholeNumberProperty(properties, 'keelson.scan.interval', 200, 0, MAX_SCAN_INTERVAL),
    excluded: (properties.get('keelson.bundles.exclude') ?? '').split(/[\s,]+/).filter(Boolean),
  };
}
