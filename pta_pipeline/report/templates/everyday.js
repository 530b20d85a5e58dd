"use strict";
(async () => {
  const KM_PER_DEGREE = 111.2;
  const MOST_BACKDROP_DOTS = 2500;
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);

  // `ast` makes Vega interpret its expressions, so the page can forbid eval.
  const options = { actions: false, renderer: "svg", ast: true, config: data.theme };
  async function draw(name) {
    const sizing = { width: "container", autosize: { type: "fit-x", contains: "padding" } };
    return (await vegaEmbed(byId(`chart-${name}`), { ...data.charts[name], ...sizing }, options)).view;
  }

  // Offers a menu of [name, value] pairs, keeping the choice if it is still there, and returns the value.
  function choose(menu, pairs) {
    const kept = pairs.findIndex(([name]) => name === menu.value);
    menu.replaceChildren(...pairs.map(([name]) => new Option(name, name)));
    menu.selectedIndex = Math.max(kept, 0);
    return pairs[menu.selectedIndex][1];
  }

  const rowsOf = (columns) =>
    columns.first.map((_, at) => Object.fromEntries(Object.keys(columns).map((key) => [key, columns[key][at]])));
  const quantile = (rows, key, share) =>
    Float64Array.from(rows, (row) => row[key]).sort()[Math.floor(share * rows.length)] ?? 0;
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

  // Scales the axes alike, around all but the remotest places. Returns the projection.
  function frameMap(marks) {
    const [lat0, lon0] = ["lat", "lon"].map((key) => quantile(marks, key, 0.5));
    const project = (lat, lon) => [
      (((lon - lon0 + 540) % 360) - 180) * KM_PER_DEGREE * Math.cos((lat0 * Math.PI) / 180),
      (lat - lat0) * KM_PER_DEGREE,
    ];
    const places = marks.map((mark) => project(mark.lat, mark.lon));
    const spans = [0, 1].map((axis) => [0.03, 0.97].map((share) => quantile(places, axis, share)));
    const pixels = [byId("chart-map").clientWidth - 70, data.charts.map.height];
    const kmPerPixel = Math.max(...spans.map(([low, high], axis) => (1.15 * (high - low) + 2) / pixels[axis]));
    ["x", "y"].forEach((name, axis) => {
      const [middle, half] = [(spans[axis][0] + spans[axis][1]) / 2, (kmPerPixel * pixels[axis]) / 2];
      data.charts.map.encoding[name].scale.domain = [middle - half, middle + half];
    });
    return project;
  }

  async function startMap() {
    const [policy, date, slider] = ["map-policy", "map-day", "map-instance"].map(byId);
    const firstDays = data.maps[0][1].map(([, day]) => day);
    const project = frameMap(firstDays.flatMap((day) => [day.tasks, day.workers, day.offers].flatMap(rowsOf)));
    const view = await draw("map");
    let day, marks;
    const points = data.streets.flatMap((line, street) => line.map(([lon, lat]) => [street, ...project(lat, lon)]));
    view.data("streets", points.map(([street, x, y], point) => ({ street, point, x, y })));

    function placed(mark) {
      [mark.x, mark.y] = project(mark.lat, mark.lon);
      mark.category ??= "none";
      if ("to_lat" in mark) {
        [mark.to_x, mark.to_y] = project(mark.to_lat, mark.to_lon);
        mark.outcome = mark.success === null ? "outcome unknown" : mark.success ? "succeeded" : "did not succeed";
      }
      return mark;
    }
    function showInstance() {
      const step = slider.valueAsNumber;
      const now = day.instances[step];
      for (const [kind, rows] of Object.entries(marks)) {
        view.data(kind, rows.filter((mark) => mark.first <= step && step <= mark.last).map((mark) => ({ ...mark })));
      }
      const sample = day.share < 1 ? ` To keep the page small, a random ${Math.ceil(day.share * 100)}% are drawn.` : "";
      byId("map-time").value = now.time;
      slider.setAttribute("aria-valuetext", now.time);
      byId("map-counts").textContent =
        `${counted(now.workers, "free worker")}, ${counted(now.tasks, "open task")}, ${counted(now.offers, "offer")}.${sample}`;
      return view.runAsync();
    }
    function showDay() {
      const isFirst = !day;
      day = choose(date, choose(policy, data.maps));
      marks = Object.fromEntries(["workers", "tasks", "offers", "legs"].map((kind) => [kind, rowsOf(day[kind]).map(placed)]));
      view.data("backdrop", marks.tasks.slice(0, MOST_BACKDROP_DOTS).map(({ x, y }) => ({ x, y })));
      slider.max = day.instances.length - 1;
      if (isFirst) {
        const offers = day.instances.map((instance) => instance.offers);
        slider.value = offers.indexOf(Math.max(...offers));
      }
      return showInstance();
    }
    policy.onchange = date.onchange = showDay;
    slider.oninput = showInstance;
    await showDay();
  }

  async function startHeatMap() {
    const [model, worker] = ["heat-model", "heat-worker"].map(byId);
    const view = await draw("heat");
    function show() {
      const { categories, preferences, did } = choose(worker, choose(model, data.heatMaps));
      const cells = categories.flatMap((category, rank) =>
        preferences[rank].map((preference, hour) => ({ category, rank, hour, preference, did: did[rank].includes(hour) })),
      );
      return view.data("cells", cells).resize().runAsync();
    }
    model.onchange = worker.onchange = show;
    await show();
  }

  // A click on a name in a key fades the other lines of its section.
  function followKey(section, views) {
    const buttons = [...section.querySelectorAll(".key button")];
    for (const button of buttons) {
      button.onclick = () => {
        const isOn = button.ariaPressed !== "true";
        buttons.forEach((other) => (other.ariaPressed = String(isOn && other === button)));
        views.forEach((view) => view.signal("focus", isOn ? button.value : "").runAsync());
      };
    }
  }

  const interactive = { map: startMap, heat: startHeatMap };
  for (const section of document.querySelectorAll("header, section")) {
    const views = [];
    for (const { dataset } of section.querySelectorAll(".chart")) {
      views.push(await (interactive[dataset.name] ?? draw)(dataset.name));
    }
    followKey(section, views);
  }
  document.body.dataset.drawn = "true";
})();
