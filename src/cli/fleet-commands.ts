import { setTimeout as delay } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Administration } from '../api/administration.js';
import type { FleetStatus, Rollout } from '../api/remote.js';
import { codeOf, KeelsonError } from '../model/errors.js';
import { add, sessionOf } from './operation.js';
import { indent, table } from './output.js';
import { sourceFor } from './sources.js';

const POLL_INTERVAL = 200;
/** How many polls in a row may find the broker away. */
const PATIENCE = 150;

export function addFleetCommands(program: Command): void {
  const fleet = program
    .command('fleet')
    .description('roll deployment packages out to the runtimes that share a NATS broker')
    .addHelpText('after', '\nExample:\n  keelson fleet deploy shop.dp');
  add(fleet, {
    usage: 'status',
    isDefault: true,
    summary: 'show each runtime, and how far each rollout is',
    example: 'fleet status',
    call: (runtime) => runtime.fleetStatus(),
    describe: describeFleet,
  });
  add<Rollout, { wait: boolean }>(fleet, {
    usage: 'deploy <archive>',
    summary: 'have the runtimes that opted in apply a deployment package, one at a time',
    example: 'fleet deploy shop.dp',
    doing: 'Rolling out',
    async call(runtime, [archive], options) {
      const rollout = await runtime.fleetDeploy(sourceFor(archive!, options));
      return options.wait ? follow(runtime, rollout, sessionOf(fleet)?.signal) : rollout;
    },
    describe: describeRollout,
    failures: ({ name, version, state }) =>
      state === 'halted'
        ? [`The rollout of ${name} ${version} halted. Deploy a corrected package, or the earlier one.`]
        : [],
  }).option('--no-wait', 'return once the package is stored');
}

async function follow(runtime: Administration, begun: Rollout, signal?: AbortSignal): Promise<Rollout> {
  let [rollout, misses] = [begun, 0];
  while (rollout.state === 'rolling' && !signal?.aborted) {
    await delay(POLL_INTERVAL);
    const status = await runtime.fleetStatus().catch((error: unknown) => {
      if (codeOf(error) !== 'REMOTE_UNAVAILABLE' || ++misses > PATIENCE) throw error;
    });
    if (!status) continue;
    const found = status.rollouts.find(({ id }) => id === begun.id);
    if (!found) {
      const message = `The rollout of ${begun.name} ${begun.version} is no longer wanted. See "keelson fleet status".`;
      throw new KeelsonError('FLEET_SUPERSEDED', message);
    }
    [rollout, misses] = [found, 0];
  }
  return rollout;
}

function describeFleet({ runtimes, rollouts }: FleetStatus): string {
  const rows = runtimes.map(({ name, up, member, exports, packages }) => [
    name,
    up ? 'up' : 'down',
    member ? 'yes' : 'no',
    up ? String(exports) : '',
    packages.map((each) => `${each.name} ${each.version}`).join(', '),
  ]);
  const overview = table(['RUNTIME', 'STATE', 'MEMBER', 'EXPORTS', 'PACKAGES'], rows);
  return [overview, ...rollouts.map(describeRollout)].join('\n\n');
}

function describeRollout({ name, version, state, steps }: Rollout): string {
  const lines = steps.map((step) =>
    indent(`${step.runtime}: ${step.state}${step.error ? `\n${indent(step.error)}` : ''}`),
  );
  if (state === 'waiting') lines.push(indent('No runtime with keelson.remote.fleet=true is up.'));
  return [`${name} ${version}: ${state}`, ...lines].join('\n');
}
