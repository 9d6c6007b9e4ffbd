// What the readers of Parquet and of Arrow both provide.

/** Its strings are bytes. */
export type Row = Record<string, unknown>;

export interface RowGroup {
  rows: number;
  /** About how much the given columns hold. */
  bytes: number;
  /** Whether reading can start at any of its rows. */
  divisible: boolean;
}

/** What a column's type says beyond its values. */
export interface ColumnType {
  /** Of a decimal. */
  scale?: number;
  /** Whether its strings are JSON. */
  isJson?: boolean;
  /** Whether its values are not read, and come as nulls. */
  isUnknown?: boolean;
}

/** A file whose columns, the leaves of its schema, are numbered. */
export interface ColumnFile {
  /** A row in which each value is the number of its column: as a string if the column holds strings. */
  sample: Row;
  /** `others` are the columns that will be read as well, but do not count in a group's size. */
  groups(columns: number[], others?: number[]): Promise<RowGroup[]>;
  /** Rows `from` up to `to` of a group, with only the given columns, a block at a time. */
  read(group: number, columns: number[], from: number, to: number): AsyncIterable<Row[]>;
  typeOf: (column: number) => ColumnType;
  /** Whether it is an Arrow stream with no end marker. */
  isUnended?: boolean;
}
