const PREFIX = 'org.jboss.osgi.service.remote.log';

export const SETTINGS = {
  sender: `${PREFIX}.sender`,
  reader: `${PREFIX}.reader`,
  host: `${PREFIX}.host`,
  port: `${PREFIX}.port`,
  buffer: 'keelson.remote.log.buffer',
};
