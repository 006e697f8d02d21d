import path from 'node:path';
import express from 'express';
import { createFramework, ServiceTracker } from 'keelson';

export const app = express();
app.get('/', (_request, response) => response.send('The application, as it was.'));

// Plugins that import express get this very copy.
export const framework = await createFramework({
  properties: {
    'org.osgi.framework.system.packages.extra': 'express',
    'keelson.host.folder': import.meta.dirname,
  },
});

// A plugin offers its routes as a service. They are mounted while it runs.
const routers = new ServiceTracker(framework.context, 'app.Router');
routers.open();
app.use((request, response, next) => {
  const mounted = routers.getServices().reduce((all, router) => all.use(router), express.Router());
  mounted(request, response, next);
});

export const addPlugins = (archives) =>
  framework.apply({ install: archives.map((file) => path.resolve(file)) });
