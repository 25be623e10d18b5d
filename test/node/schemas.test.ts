import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { planJsonSchema } from '@caravan/cgr';
import { configSchema } from '@caravan/platform';
import { policyJsonSchema } from '@caravan/policy';
import { format, resolveConfig } from 'prettier';
import { describe, expect, it } from 'vitest';
import { REPO_ROOT } from '../harness/index.js';

interface Setting {
  properties?: Record<string, Setting>;
  required?: string[];
  items?: Setting;
  enum?: string[];
  default?: unknown;
  description?: string;
}

const MANUAL = join(REPO_ROOT, 'docs/configuration.md');
const TABLE = /(?<=<!-- settings: .* -->\n)[^]*(?=<!-- end of settings -->)/;

/** `id` is optional for an editor, because `caravan up` can take it from elsewhere. */
function configJsonSchema(): object {
  const schema = configSchema.partial({ id: true }).toJSONSchema({ io: 'input' });
  return { title: 'Caravan node configuration', ...schema };
}

function* settingsIn({ properties = {}, required }: Setting, prefix = '') {
  for (const [key, setting] of Object.entries(properties)) {
    const name = prefix + key;
    const needed = required?.includes(key) ?? false;
    if (!setting.properties || setting.description) yield { name, needed, ...setting };
    yield* settingsIn(setting, `${name}.`);
    if (setting.items) yield* settingsIn(setting.items, `${name}[].`);
  }
}

function settingsTable(): string {
  const rows = [...settingsIn(configJsonSchema())].map((setting) => {
    const choices = setting.enum?.map((choice) => `\`${choice}\``).join(', ');
    const meaning = [setting.description, choices && `One of ${choices}.`].filter(Boolean);
    const plain = setting.default === undefined || typeof setting.default === 'object';
    const preset = setting.needed ? 'needed' : plain ? '' : `\`${setting.default}\``;
    return `| \`${setting.name}\` | ${preset} | ${meaning.join(' ').replaceAll('|', '\\|')} |`;
  });
  return ['', '| Setting | Default | Meaning |', '| --- | --- | --- |', ...rows, '', ''].join('\n');
}

async function expectFile(file: string, text: string): Promise<void> {
  const options = { ...(await resolveConfig(file)), filepath: file };
  await expect(await format(text, options)).toMatchFileSnapshot(file);
}

describe('what `npm run schemas` writes', () => {
  it.each([
    ['config', configJsonSchema],
    ['policy', policyJsonSchema],
    ['plan', planJsonSchema],
  ])('has the JSON Schema of %s files as the code reads them', async (name, schema) => {
    await expectFile(join(REPO_ROOT, `schemas/${name}.schema.json`), JSON.stringify(schema()));
  });

  it('has every setting in docs/configuration.md, with its default', async () => {
    const manual = readFileSync(MANUAL, 'utf8');
    expect(manual).toMatch(TABLE);
    await expectFile(MANUAL, manual.replace(TABLE, settingsTable));
  });
});
