import type { InspectBundleResponse } from '@caravan/contracts';
import { formatBytes } from '@caravan/wording';
import type { VNode } from 'preact';
import { call } from '../api.js';
import { BundleLink } from '../parts/marks.js';
import { Facts, Panel } from '../parts/panel.js';
import { Failure, Loading } from '../parts/states.js';
import { useQuery } from '../query.js';
import { Blocks } from './blocks.js';
import { chosenFile, inspectFile } from './file-drop.js';

const MAX_FILE_BYTES = 16 * 2 ** 20;

async function inspect(file: File): Promise<InspectBundleResponse> {
  const { name, size } = file;
  if (size > MAX_FILE_BYTES) {
    throw new Error(
      `${name}: the console reads up to 16 MiB; use \`caravan inspect\` for this file`,
    );
  }
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Error(`${name}: it cannot be read, or is a folder`);
  });
  return call('inspectBundle', { name, file: new Uint8Array(bytes) });
}

function Inspected({ file }: { file: File }): VNode {
  const { data, error } = useQuery(() => inspect(file), []);
  if (error) return <Failure error={error} />;
  if (data === undefined) return <Loading what="Reading" />;
  return (
    <Panel title={file.name} aside="Decoded without keys, so nothing is verified">
      <Facts
        facts={{
          Bundle: <BundleLink id={data.id} />,
          Source: <span class="id">{data.source}</span>,
          Destination: <span class="id">{data.destination}</span>,
          Size: `${formatBytes(data.sizeBytes)} of ${data.format}`,
        }}
      />
      <Blocks bundle={data} />
    </Panel>
  );
}

export function FilePage(): VNode {
  const chosen = chosenFile();
  function choose({ currentTarget: input }: { currentTarget: HTMLInputElement }): void {
    inspectFile(input.files?.[0]);
    input.value = '';
  }
  return (
    <>
      <label class="drop-zone">
        <strong>
          Drop a bundle file on any page, or <span class="action">choose one</span>
        </strong>
        <span class="muted">
          Any of the four formats, as bytes or as hexadecimal text. The node neither stores nor
          sends it.
        </span>
        <input type="file" onChange={choose} />
      </label>
      {chosen && <Inspected key={chosen.number} file={chosen.file} />}
    </>
  );
}
