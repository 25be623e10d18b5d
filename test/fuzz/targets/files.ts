import { decodeText, DocumentError } from '@caravan/documents';
import { parseKeyFile } from '@caravan/keys';
import { INSECURE_POLICY, Policy } from '@caravan/policy';
import { parseHex } from '@caravan/inspect';
import { examples } from '../../harness/manual.js';
import { mutateText } from '../mutate.js';
import { captured } from '../samples.js';
import type { Target } from '../target.js';

function hexTexts(bytes: Buffer): Buffer[] {
  const rows = bytes.toString('hex').match(/.{1,32}/g)!;
  const dump = rows.map((row, at) => `${(at * 16).toString(16).padStart(8, '0')}: ${row}  ....`);
  return [rows, dump].map((lines) => Buffer.from(lines.join('\n')));
}

/** Each key as a set of its own, which is quicker to read than all of them. */
function keySets(bytes: Buffer): Buffer[] {
  const { keys } = JSON.parse(bytes.toString());
  return keys.map((key) => Buffer.from(JSON.stringify({ keys: [key] }, null, 1)));
}

/** The files that users write. */
export const FILE_TARGETS: readonly Target[] = [
  {
    name: 'hexadecimal text',
    runs: 500,
    samples: () => captured(/ion\/bundles\/./, 200).flatMap(({ bytes }) => hexTexts(bytes)),
    mutate: mutateText,
    refusals: [DocumentError],
    run: (input) => parseHex(decodeText(input, 'fuzz'), 'fuzz'),
  },
  {
    name: 'policy files',
    runs: 200,
    samples: () =>
      [INSECURE_POLICY, ...examples('docs/policy.md', 'yaml', { all: true })].map((text) =>
        Buffer.from(text),
      ),
    mutate: mutateText,
    refusals: [DocumentError],
    run: (input) => new Policy('fuzz', decodeText(input, 'fuzz')),
  },
  {
    name: 'key files',
    runs: 150,
    samples: () => captured(/keys\.jwks$/).flatMap(({ bytes }) => keySets(bytes)),
    mutate: mutateText,
    refusals: [DocumentError],
    run: (input) => parseKeyFile(input, 'fuzz'),
  },
];
