#include "cli/serve_check.h"

#include <stdlib.h>

#include "admin/locate.h"
#include "cli/print.h"
#include "cli/serve_config.h"

/* Adds those that were given, here or above. */
static void add_settings(struct error *line, const struct settings *settings,
                         enum setting_scope scope)
{
    char room[VALUE_TEXT_SIZE];

    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (setting_table[id].scope == scope && settings->values[id].given)
            error_set(line, "%s, %s=%s", line->text, setting_table[id].name,
                      settings_show(settings, id, room));
    }
}

static void add_ranges(struct error *line, const struct gate *gate)
{
    char text[RANGE_TEXT_SIZE];

    for (size_t i = 0; i < gate->range_count; i++) {
        range_format(&gate->ranges[i], text);
        error_set(line, "%s%s %s", line->text, i ? " or" : ", from", text);
    }
}

static void print_port(const struct port_config *port)
{
    char address[ADDRESS_TEXT_SIZE];
    struct error line;

    address_format(&port->address, address);
    error_set(&line, "Port %u: %s", port->tag, address);
    add_settings(&line, &port->settings, SCOPE_PORT);
    print_line("%s", line.text);
}

static void print_unit(const struct unit_config *unit)
{
    char size[VALUE_TEXT_SIZE];
    struct error line;

    size_format(unit->size, size);
    error_set(&line, "  LUN %d: %s%s%s", unit->lun, unit_config_name(unit), unit->size ? ", " : "",
              unit->size ? size : "");
    add_settings(&line, &unit->settings, SCOPE_UNIT);
    print_line("%s", line.text);
}

static void print_host(const struct host_config *host)
{
    struct error line;

    error_set(&line, "  Host %s%s", host_config_name(host), host->read_only ? ", read-only" : "");
    add_ranges(&line, &host->gate);
    if (host->gate.chap.user[0])
        error_set(&line, "%s, CHAP as %s", line.text, host->gate.chap.user);
    if (host->gate.mutual.user[0])
        error_set(&line, "%s, answered as %s", line.text, host->gate.mutual.user);
    if (host->has_device_id)
        error_set(&line, "%s, device_id %ju", line.text, (uintmax_t)host->device_id);
    if (host->masked)
        error_set(&line, "%s, %s", line.text, host->mask_count ? "LUNs" : "no LUNs");
    for (size_t i = 0; i < host->mask_count; i++)
        error_set(&line, "%s %u%s", line.text, host->mask[i].lun,
                  host->mask[i].read_only ? " (read-only)" : "");
    print_line("%s", line.text);
}

static void print_target(const struct config *config, const struct target_config *target)
{
    struct error line;

    error_set(&line, "Target %s", target->name);
    add_ranges(&line, &target->gate);
    print_line("%s", line.text);
    list_each (unit, &config->units, struct unit_config, link) {
        if (unit->target == target)
            print_unit(unit);
    }
    list_each (host, &target->hosts, struct host_config, link)
        print_host(host);
}

static void print_config(const struct config *config)
{
    struct error line = {"The configuration is valid"};

    add_settings(&line, &config->settings, SCOPE_SERVER);
    add_ranges(&line, &config->gate);
    print_line("%s", line.text);
    list_each (port, &config->ports, struct port_config, link)
        print_port(port);
    list_each (target, &config->targets, struct target_config, link)
        print_target(config, target);
}

int serve_check(const struct arguments *arguments)
{
    struct error error;
    struct config *config = serve_config(arguments, &error);
    bool valid = config && locate_units(config, &error);

    if (valid)
        print_config(config);
    config_free(config);
    return valid ? EXIT_SUCCESS : command_fail(&error);
}
