import { existsSync } from 'node:fs';
import path from 'node:path';
import type { Command } from 'commander';
import { KeelsonError } from '../model/errors.js';
import { describeSigner, signersOf } from '../model/security.js';
import { homeOf, homeOption } from './home.js';
import { print, printError, printJson } from './output.js';

interface SignFlags {
  readonly key: string;
  readonly name?: string;
  readonly output?: string;
}

interface VerifyFlags {
  readonly trust?: string;
  readonly home?: string;
  readonly json?: boolean;
}

const PASSPHRASE_HELP = 'KEELSON_KEY_PASSPHRASE, if set, is the passphrase of the private key.';

export function addSecurityCommands(program: Command): void {
  program
    .command('keygen')
    .description('make a key pair for signing: <name>.key and <name>.pub')
    .argument('<name>', "the signer's name, with a folder before it if need be")
    .addHelpText('after', `\n${PASSPHRASE_HELP}\n\nExample:\n  keelson keygen ~/keys/acme`)
    .action(keygen);
  program
    .command('sign')
    .description('sign a bundle or a deployment package')
    .argument('<archive>', 'an archive or a folder')
    .requiredOption('-k, --key <file>', 'the private key')
    .option('--name <name>', "the signer's name (default: that of the key's file)")
    .option('-o, --output <archive>', 'a .jar, .tgz or .tar to write (default: sign in place)')
    .addHelpText('after', `\n${PASSPHRASE_HELP}\n\nExample:\n  keelson sign cart.jar --key ~/keys/acme.key`)
    .action(sign);
  program
    .command('verify')
    .description('check that a bundle is as its signers left it')
    .argument('<archive>', 'an archive, a folder or a URL')
    .option('--trust <path>', "a public key, or a folder of them (default: the home's conf/trust)")
    .addOption(homeOption())
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  keelson verify cart.jar --trust acme.pub')
    .action(verify);
}

async function keygen(name: string): Promise<void> {
  const { generateKey } = await import('../tooling/signing.js');
  const { privateFile, publicFile, fingerprint } = generateKey(name, process.env.KEELSON_KEY_PASSPHRASE);
  print(`Made the key ${fingerprint}.`);
  print(`  ${privateFile} signs. Keep it secret, and out of your bundles' folders.`);
  print(`  ${publicFile} goes in conf/trust/ of each home that is to trust it.`);
}

async function sign(source: string, flags: SignFlags): Promise<void> {
  const { signBundle } = await import('../tooling/signing.js');
  const passphrase = process.env.KEELSON_KEY_PASSPHRASE;
  const { output, signer, dropped } = await signBundle(source, { ...flags, passphrase });
  for (const file of dropped) printError(`Removed ${file}, which no longer fits the content.`);
  print(`Signed ${output} as ${describeSigner(signer)}.`);
}

async function verify(source: string, flags: VerifyFlags): Promise<void> {
  const { readDescription } = await import('../archive/extract.js');
  const { readTrustStore } = await import('../archive/trust.js');
  const { labelOf } = await import('../archive/source.js');
  const inHome = path.join(homeOf(flags), 'conf', 'trust');
  // A home that is named and has no trust store trusts nobody.
  const place = flags.trust ?? (flags.home || existsSync(inHome) ? inHome : undefined);
  const trust = place === undefined ? undefined : readTrustStore(place);
  const { description, signatures } = await readDescription(source);
  const signers = signersOf(signatures, trust);
  const label = labelOf(source);
  if (signers.length === 0) throw new KeelsonError('SIGNATURE_MISSING', `${label} is not signed.`);
  if (trust && !signers.some(({ trusted }) => trusted)) {
    const names = signers.map(describeSigner).join(', ');
    throw new KeelsonError(
      'SIGNATURE_UNTRUSTED',
      `${label} is signed by ${names}, but by no key in ${place}.`,
    );
  }
  const [symbolicName, version] = [description.symbolicName, description.version.toString()];
  if (flags.json) return printJson({ symbolicName, version, signers });
  print(`${symbolicName} ${version} is intact, and signed by:`);
  for (const signer of signers)
    print(`  ${describeSigner(signer)}, ${signer.trusted ? 'trusted' : 'not trusted'}`);
  if (!trust) print('Anyone can make a key with any name. To check whose it is, add --trust <public key>.');
}
