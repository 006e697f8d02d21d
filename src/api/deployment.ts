import type { Bundle, BundleSource } from '../model/contract.js';
import { defineService } from '../model/service-key.js';

export const DeploymentAdmin = defineService<DeploymentAdmin>(
  'org.osgi.service.deploymentadmin.DeploymentAdmin',
);

export interface DeploymentAdmin {
  /** Installs it, or upgrades the package of that name, as one transaction. */
  installDeploymentPackage(source: BundleSource): Promise<DeploymentPackage>;
  /** Reads and checks a package's archive, and installs nothing. */
  inspectDeploymentPackage(source: BundleSource): Promise<{ name: string; version: string }>;
  listDeploymentPackages(): DeploymentPackage[];
  getDeploymentPackage(name: string): DeploymentPackage | undefined;
}

export interface DeploymentPackage {
  /** The bundle that stands for it, with its name and version. */
  readonly bundle: Bundle;
  readonly members: readonly Bundle[];
  /** Removes its bundles and configurations. Refused if that would strand a running bundle. */
  uninstall(): Promise<void>;
}
