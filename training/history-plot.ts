import { lineChart, percentTick } from './charts/line-chart.js';
import { svgPage } from './charts/svg.js';
import type { Measurement } from './history.js';

/** An SVG of the losses, and of the three accuracies. */
export function historyPlot(history: Measurement[]): string {
  const x = { label: 'step', range: [0, 8] as [number, number] };
  const points = (value: (measurement: Measurement) => number): [number, number][] =>
    history.map((measurement) => [measurement.step, value(measurement)]);
  return svgPage(
    lineChart({
      title: 'Loss',
      x,
      y: { label: 'cross-entropy, nats a byte', log: true },
      series: [
        { name: 'training', points: points(({ trainingLoss }) => trainingLoss) },
        { name: 'validation', points: points(({ validationLoss }) => validationLoss) },
      ],
    }),
    lineChart({
      title: 'Accuracy on the validation tokens',
      x,
      y: { label: 'wholly right', range: [0, 1], format: percentTick },
      series: (['byte', 'character', 'token'] as const).map((unit) => ({
        name: `${unit}s`,
        points: points(({ accuracy }) => accuracy[unit]),
      })),
    }),
  );
}
