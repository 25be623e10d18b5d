import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { operatorApi } from '@caravan/client';
import type { Command } from 'commander';
import { Mission } from '../demo/mission.js';
import { Story } from '../demo/story.js';
import { fetchWhatIsMissing } from '../doctor/checks.js';
import { NegativeAnswer } from '../exit.js';
import { withExamples } from '../terminal/help.js';
import { stopSignal } from '../terminal/interrupt.js';
import { note, print, printTable } from '../terminal/output.js';
import { ownCommand } from '../terminal/own-command.js';

async function suggest({ control, station, craft, nodes }: Mission): Promise<void> {
  const caravan = ownCommand();
  const links = await Promise.all(
    nodes.map(async ({ name, client }) => {
      const { link } = await operatorApi(client.connection).createSignInLink({});
      return [name, link];
    }),
  );
  print("\nEach link signs you in to a node's console, once:");
  printTable([], links, '  ');
  print('\nThe nodes keep running until Ctrl-C. In another terminal, try:');
  print(`  ${caravan} status --data ${station.data}`);
  print(`  ${caravan} ping ${craft.id} --data ${control.data}`);
  print(`  echo hello | ${caravan} send --to ipn:3.1 --data ${control.data}`);
  print(`  ${caravan} recv ipn:3.1 --count 1 --data ${craft.data}`);
  print(`  ${caravan} bundles trace --dropped --data ${craft.data}`);
}

async function demo({ keep = false }: { readonly keep?: boolean }): Promise<void> {
  fetchWhatIsMissing();
  const signal = stopSignal();
  const mission = new Mission(await mkdtemp(join(tmpdir(), 'caravan-demo-')));
  try {
    await new Story(mission, signal).tell();
    if (!keep) return print(`To look around the running nodes: ${ownCommand()} demo --keep`);
    await suggest(mission);
    if (!signal.aborted) await once(signal, 'abort');
  } catch (error) {
    if (signal.aborted) throw new NegativeAnswer('the demo was interrupted');
    keep = true;
    throw error;
  } finally {
    await mission.stop();
    if (keep) note(`The nodes' settings, logs and data are in ${mission.folder}`);
    else await rm(mission.folder, { recursive: true, force: true });
  }
}

export function define(command: Command): void {
  command
    .description(
      'Send a signed and encrypted file from a control centre through a ground station to a ' +
        'spacecraft, all on loopback, and show what each node reports. Exits 0 if it arrives intact. ' +
        'If nats-server or SoftHSM is missing, it first does what `caravan doctor --fix` does.',
    )
    .option('--keep', 'leave the nodes running until Ctrl-C, and keep their folder')
    .action(demo);
  withExamples(command, 'caravan demo --keep');
}
