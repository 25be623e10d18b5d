import type { InspectBundleResponse, InspectedBlock, InspectedField } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { Empty, sentence } from '../parts/states.js';

/** What each kind of security block does to the blocks that it covers. */
const SERVICES: Readonly<Record<string, string>> = {
  bab: 'authenticated',
  pib: 'signed',
  bib: 'integrity',
  pcb: 'encrypted',
  esb: 'encrypted',
  bcb: 'encrypted',
};

const NO_FIELDS = [{ label: 'data', value: 'not shown', children: [] }];

const shortName = ({ kind, fields }: InspectedBlock): string =>
  SERVICES[kind] ? kind.toUpperCase() : (fields?.label.replace(/ block$/, '') ?? kind);

function CoverageRow({ blocks, at }: { blocks: readonly InspectedBlock[]; at: number }): VNode {
  const block = blocks[at]!;
  const service = SERVICES[block.kind];
  const covers = new Set(block.covers);
  const [first, last] = [Math.min(at, ...covers), Math.max(at, ...covers)];
  return (
    <tr class={service}>
      <th scope="row">
        {shortName(block)} <span class="muted">#{block.number}</span>
        <small>{block.protects}</small>
      </th>
      {blocks.map((_, place) => (
        <td
          class={`${place > first && place <= last ? 'from-left' : ''} ${place >= first && place < last ? 'to-right' : ''}`}
        >
          {covers.has(place) ? (
            <span class="cover">{service}</span>
          ) : (
            place === at && (
              <span class="holder" role="img" aria-label="the security block itself" />
            )
          )}
        </td>
      ))}
    </tr>
  );
}

/** The blocks side by side in wire order, and under them a band for each security block. */
function Coverage({ blocks }: { blocks: readonly InspectedBlock[] }): VNode {
  const securing = [...blocks.keys()].filter((at) => blocks[at]!.protects !== '');
  return (
    <>
      <div class="scroll">
        <table class="coverage" aria-label="Which security block covers what">
          <thead>
            <tr>
              <td />
              {blocks.map((block) => (
                <th scope="col">
                  <span
                    class={`block ${SERVICES[block.kind] ?? ''} ${block.encrypted ? 'sealed' : ''}`}
                  >
                    {shortName(block)}
                    <small>
                      #{block.number} · {formatBytes(block.length)}
                    </small>
                  </span>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {securing.map((at) => (
              <CoverageRow blocks={blocks} at={at} />
            ))}
          </tbody>
        </table>
      </div>
      {securing.length === 0 ? (
        <Empty>No security block covers any of these.</Empty>
      ) : (
        <small class="key">
          In wire order. A diamond is where a security block stands, and a bar is under each block
          that it covers. Hatched blocks are ciphertext.
        </small>
      )}
    </>
  );
}

function Fields({ fields }: { fields: readonly InspectedField[] }): VNode {
  return (
    <dl class="fields">
      {fields.map(({ label, value, children }) => (
        <div>
          <dt>{label}</dt>
          <dd>
            {value}
            {children.length > 0 && <Fields fields={children} />}
          </dd>
        </div>
      ))}
    </dl>
  );
}

export function Blocks({ bundle: { blocks, warnings } }: { bundle: InspectBundleResponse }): VNode {
  return (
    <>
      {warnings.map((warning) => (
        <p class="notice warn">{sentence(warning)}</p>
      ))}
      <Coverage blocks={blocks} />
      {blocks.map(({ fields, number }) => (
        <details>
          <summary>
            <span class="muted">#{number}</span> <strong>{fields?.label}</strong>{' '}
            <span class="muted">{fields?.value}</span>
          </summary>
          <Fields fields={fields?.children.length ? fields.children : NO_FIELDS} />
        </details>
      ))}
    </>
  );
}
