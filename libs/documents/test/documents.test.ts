import { describe, expect, it } from 'vitest';
import * as z from 'zod';
import { decodeText, DocumentError, parseYaml } from '../src/index.js';

const schema = z.strictObject({
  name: z.string(),
  logLevel: z.enum(['info', 'warn']).optional(),
  quiet: z.boolean().optional(),
  peers: z.array(z.strictObject({ url: z.string() })).optional(),
  sign: z.union([z.boolean(), z.strictObject({ key: z.string() })]).optional(),
});
const CLEAN = '# München\nname: ground\npeers:\n  - url: here\n';

function read(content: string | Buffer) {
  return parseYaml(decodeText(Buffer.from(content), 'f.yaml'), 'f.yaml').check(schema);
}

describe('a file as editors save it', () => {
  it.each([
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16LE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le')],
    ['trailing spaces and no last newline', CLEAN.trim().replaceAll('\n', ' \t\n')],
    ['JSON with tabs', '{\n\t"name": "ground",\n\t"peers": [{"url": "here"}]\n}'],
  ])('reads the same with %s', (_, content) => {
    expect(read(content)).toEqual({ name: 'ground', peers: [{ url: 'here' }] });
  });
});

describe('a mistake', () => {
  it.each([
    [Buffer.from('name: a\n# München', 'latin1'), 'f.yaml:2: this is not UTF-8 text'],
    ['name: a\npeers:\n\t- url: b', 'f.yaml:3: YAML is indented with spaces'],
    ['name: a\npeers:\n\u00a0\u00a0- url: b', 'f.yaml:3: there is an invisible character'],
    ['quiet: true\nname: a\u200b', 'f.yaml:2: there is an invisible character here (U+200B)'],
    ['name: \u201ca\u201d', 'f.yaml:1: these quotes are curly'],
    ['```yaml\nname: a\n```', 'f.yaml:1: remove the ``` lines'],
    ['name: a\nname: b', 'f.yaml:2: this setting is given twice'],
    ['name: a\n---\nname: b', 'f.yaml:2: a second document starts here'],
    ['quiet: true\nname: *', 'f.yaml:2: a value that starts with * needs quotes'],
    ['quiet: true\nname: *.1', 'f.yaml:2: a value that starts with * needs quotes'],
    ['name: a\nlog_level: info', 'f.yaml:2: unknown setting "log_level"; did you mean "logLevel"?'],
    ['name: a\npeers:\n  - url: b\n    port: 1', 'f.yaml:4: unknown setting "peers[0].port"'],
    ['name: a\nlogLevel: loud', 'f.yaml:2: logLevel: "loud" is not one of info, warn'],
    ['name: a\nquiet: yes', 'f.yaml:2: quiet: expected true or false, but found "yes"'],
    ['name: 1.10', 'f.yaml:1: name: expected text, but found 1.1; put it in quotes'],
    ['name: a\nsign:\n  key: [k]', 'f.yaml:3: sign.key: expected text, but found a list'],
    ['quiet: true', 'f.yaml: name: this setting is needed'],
  ])('is named with its line: %j', (content, message) => {
    expect(() => read(content)).toThrow(message);
  });

  it.each([
    ['holds itself', 'name: &a [*a]'],
    [
      'multiplies',
      [
        'a0: &a0 [x]',
        ...[1, 2, 3, 4, 5, 6].map((n) => `a${n}: &a${n} [${`*a${n - 1},`.repeat(9)}]`),
      ].join('\n'),
    ],
    ['nests without end', `name: ${'['.repeat(20_000)}`],
  ])('in a file that %s is a typed error', (_, content) => {
    expect(() => read(content)).toThrow(DocumentError);
  });
});
