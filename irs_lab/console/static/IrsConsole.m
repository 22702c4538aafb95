classdef IrsConsole
    % IRSCONSOLE  The boards of a running `irs console`, from MATLAB or Octave. Needs no toolbox.
    %
    %   irs = IrsConsole('http://127.0.0.1:8470/?token=...');   % the address that it printed
    %   irs.flash(eye(16));
    %   table = irs.read();
    %   result = irs.steer(5.53e9, [0 0], [30 0]);
    %   power_dbm = irs.measure();
    %
    % A table is a matrix of state numbers from 0, as seen from the front. Several boards take a
    % cell array with one for each. Whatever fails raises an error that names the cause.

    properties
        take_over = false  % Whether a write may end the run of a controller's other client.
        timeout_s = 30     % For each request.
    end

    properties (Access = private)
        origin
        token
    end

    methods
        function self = IrsConsole(address)
            parts = regexp(strtrim(char(address)), '^(http://[^/]+)/\?token=([\w-]+)$', ...
                           'tokens', 'once');
            if isempty(parts)
                error('irs:address', 'Give the whole address that irs console printed, with its token.');
            end
            self.origin = parts{1};
            self.token = parts{2};
        end

        function tables = read(self)
            % READ  What the boards hold: a matrix, or for several boards a cell array of them.
            answer = self.request('tables');
            tables = answer.tables;
            if ~iscell(tables)  % Tables of one size arrive as boards x rows x columns.
                shape = [size(tables, 2), size(tables, 3)];
                stack = tables;
                tables = arrayfun(@(n) reshape(stack(n, :, :), shape), 1:size(stack, 1), ...
                                  'UniformOutput', false);
            end
            tables = reshape(tables, 1, []);
            if isscalar(tables)
                tables = tables{1};
            end
        end

        function result = flash(self, tables, unit)
            % FLASH  Apply a matrix to every board, or a cell array with one for each.
            %   With a UNIT, 'deg' or 'rad', they hold phases. RESULT.tiles has each tile's status.
            if ~iscell(tables)
                tables = {tables};
            end
            texts = cellfun(@(one) IrsConsole.as_json(one), tables, 'UniformOutput', false);
            fields = {'tables', ['[' strjoin(reshape(texts, 1, []), ',') ']']};
            if nargin > 2
                fields = [fields, {'unit', char(unit)}];
            end
            result = self.request('tables', fields{:});
        end

        function [power_dbm, result] = measure(self)
            % MEASURE  A fresh reading of the console's meter, in dBm, with one value for each user.
            %   RESULT may also have phase_deg, and for a band frequencies_hz and trace_dbm.
            result = self.request('power');
            power_dbm = reshape(result.power_dbm, 1, []);
        end

        function result = steer(self, frequency_hz, source_deg, target_deg)
            % STEER  Aim from a source to a target, each an azimuth or [azimuth elevation].
            %   RESULT.gain_db is the predicted gain at the target.
            if ~isscalar(frequency_hz) || ~all(ismember([numel(source_deg), numel(target_deg)], 1:2))
                error('irs:input', 'Give one frequency, and each direction as az or [az el].');
            end
            source = [double(source_deg(:)); 0];
            target = [double(target_deg(:)); 0];
            text = @(number) sprintf('%.17g', number);
            result = self.request('steer', 'frequency_hz', text(frequency_hz), ...
                                  'from_az', text(source(1)), 'from_el', text(source(2)), ...
                                  'to_az', text(target(1)), 'to_el', text(target(2)));
        end
    end

    methods (Access = private)
        function answer = request(self, route, varargin)
            % Octave can only post forms, and both programs drop the text of an HTTP error.
            url = [self.origin '/api/' route '?always_200=true'];
            options = weboptions('ContentType', 'text', 'Timeout', self.timeout_s, ...
                                 'HeaderFields', {'Authorization', ['Bearer ' self.token]});
            if isempty(varargin)
                text = webread(url, options);
            else
                text = webwrite(url, varargin{:}, 'take_over', mat2str(logical(self.take_over)), options);
            end
            answer = jsondecode(text);
            if isfield(answer, 'error')
                error('irs:refused', '%s', answer.error);
            end
        end
    end

    methods (Static, Access = private)
        function text = as_json(table)
            % jsonencode would flatten a table of one row or one column.
            if ~(isnumeric(table) || islogical(table)) || ~isreal(table) || ~ismatrix(table) ...
                    || isempty(table) || ~all(isfinite(table(:)))
                error('irs:input', 'A table is a matrix of real, finite numbers.');
            end
            row = ['[' repmat('%.17g,', 1, size(table, 2) - 1) '%.17g],'];
            text = sprintf(row, full(double(table)).');
            text = ['[' text(1:end - 1) ']'];
        end
    end
end
