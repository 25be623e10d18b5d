import type { Command } from 'commander';
import { defineCertificates } from '../keys/certificates.js';
import { defineLifeCycle } from '../keys/life-cycle.js';
import { definePairing } from '../keys/pairing.js';
import { withExamples } from '../terminal/help.js';

export function define(command: Command): void {
  command.description(
    "Manage the keys in a running node's token. A key is named as NAME, which stands for all its " +
      'versions, or as NAME@VERSION. No change needs a restart.',
  );
  definePairing(command.commandsGroup('Pairing two nodes:'));
  defineLifeCycle(command.commandsGroup('The life of a key:'));
  defineCertificates(command.commandsGroup('Certificates:'));
  command.commandsGroup('Commands:');
  withExamples(
    command,
    'caravan keys pair --data alpha --card bravo/card.jws --out bravo.keys',
    'caravan keys accept bravo.keys --data bravo --card alpha/card.jws',
    'caravan keys list --data alpha',
  );
}
