import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { dateAndTime } from '../clock.js';

const HEIGHT = 210;
const SHORTEST_S = 60;
const FONT = '11px Inter, sans-serif';

interface ChartProps {
  /** Seconds since 1970, then what came in, then what went out. */
  readonly data: uPlot.AlignedData;
  readonly format: (value: number) => string;
  /** The top of an idle chart. */
  readonly least: number;
  readonly label: string;
}

function optionsFor(box: HTMLElement, { format, least }: ChartProps): uPlot.Options {
  /** A canvas knows no CSS, so the colour is looked up at each drawing and follows the theme. */
  const colour = (name: string) => (): string => {
    box.style.color = `var(--${name})`;
    return getComputedStyle(box).color;
  };
  const clock = (seconds: number): string => dateAndTime(seconds * 1000).slice(11);
  const axis = { stroke: colour('muted'), font: FONT, ticks: { show: false } };
  const series = (label: string, name: string): uPlot.Series => ({
    label,
    stroke: colour(name),
    fill: colour(`${name}-fill`),
    width: 1.75,
    points: { show: false },
    value: (_chart, value) => (value === null ? '–' : format(value)),
  });
  return {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [10, 24, 0, 0],
    legend: { markers: { stroke: (_chart, at) => (at === 1 ? 'var(--in)' : 'var(--out)') } },
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: { range: (_chart, from, to) => [Math.min(from, to - SHORTEST_S), to] },
      y: { range: (_chart, _from, to) => [0, Math.max(least, to * 1.15)] },
    },
    axes: [
      { ...axis, size: 28, space: 90, grid: { show: false }, values: (_, all) => all.map(clock) },
      {
        ...axis,
        size: 76,
        space: 40,
        grid: { stroke: colour('line'), width: 1 },
        values: (_chart, all) => all.map(format),
      },
    ],
    series: [
      { label: 'UTC', value: (_chart, value) => (value === null ? '–' : clock(value)) },
      series('Received', 'in'),
      series('Sent', 'out'),
    ],
  };
}

export function Chart(props: ChartProps): VNode {
  const box = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot | undefined>(undefined);

  useEffect(() => {
    const element = box.current!;
    const made = (chart.current = new uPlot(optionsFor(element, props), props.data, element));
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [props.format]);

  useEffect(() => {
    const { current } = chart;
    current?.batch(() => current.setData(props.data));
    // Unless the pointer picks a time, the legend has the newest values.
    if (current?.cursor.idx == null) current?.setLegend({ idx: props.data[0].length - 1 });
  }, [props.data]);

  return <div class="chart" ref={box} role="img" aria-label={props.label} />;
}
