import { formatRate } from '@caravan/wording';
import type { VNode } from 'preact';
import { useNode } from '../node.js';
import { Choices, chosenFrom } from '../parts/choices.js';
import { Panel } from '../parts/panel.js';
import { Loading } from '../parts/states.js';
import { Chart } from './chart.js';
import type { Rate } from './rates.js';

export const byteRate = (value: number): string => formatRate(Math.round(value));
export const bundleRate = (value: number): string =>
  `${value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 1 : 0 })}/s`;

const UNITS = {
  bytes: { format: byteRate, least: 1000, rates: ['bytesIn', 'bytesOut'] },
  bundles: { format: bundleRate, least: 4, rates: ['bundlesIn', 'bundlesOut'] },
} as const;

export function Throughput({ unit }: { unit: string | null }): VNode {
  const { samples } = useNode();
  const chosen = chosenFrom(UNITS, unit, 'bytes');
  const { format, least, rates } = UNITS[chosen];
  const values = (rate: Rate): (number | null)[] => samples.map((one) => one.rates?.[rate] ?? null);
  const choices = { bytes: 'Bytes', bundles: 'Bundles' };
  return (
    <Panel
      title="Throughput on links"
      aside={<Choices label="Unit" path="" param="unit" choices={choices} chosen={chosen} />}
    >
      <div class="chart-room">
        {samples.length === 0 ? (
          <Loading what="Measuring" />
        ) : (
          <Chart
            data={[samples.map(({ atMs }) => atMs / 1000), ...rates.map(values)]}
            format={format}
            least={least}
            label={`A chart of the ${chosen} received and sent each second`}
          />
        )}
      </div>
    </Panel>
  );
}
