;;; gemini-transcript.el --- The text of a conversation  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The prompt and what the user is typing stay at the end of the buffer, and
;; output goes in above them.  Output is only ever appended, uses no overlays,
;; and stays out of the undo list.
;;
;; A turn ends with a summary of what is left to review, and of its check.

;;; Code:

(require 'ansi-color)
(require 'comint)
(require 'gemini-agent)
(require 'gemini-ediff)
(require 'gemini-markdown)

(defconst gemini--styles
  '((reply) (output :face shadow :fold (2 . 3)) (thought :face (shadow italic) :fold (1 . 0))
    (tool :face font-lock-type-face) (todo :face font-lock-string-face)
    (info :face font-lock-comment-face) (warning :face warning) (error :face error)
    (input :face comint-highlight-input) (diff) (plain))
  "How each kind of text looks.  A fold is the lines to show before and after it.")

(defvar-local gemini--end nil
  "A marker at the end of the transcript.")

(defvar-local gemini--input-start nil
  "A marker at the end of the prompt.")

(defvar-local gemini--style 'info
  "The kind of text that the agent is printing.")

(cl-defstruct (gemini--block (:copier nil))
  "A thought, a command's output or a diff, of which a part can be folded."
  start fold-start fold-end open label)

(defvar-local gemini--block nil
  "The block that is being printed.")

(defun gemini--start-transcript ()
  "Set up the current buffer, which is empty."
  (setq gemini--end (point-min-marker)
        gemini--input-start (point-min-marker))
  (add-to-invisibility-spec 'gemini-markup)
  (gemini--set-prompt "> "))

;;;; Changing the text above the input

(defun gemini--shift-undo (offset)
  "Move the entries of the undo list, all in the input, by OFFSET."
  (unless (or (eq buffer-undo-list t) (zerop offset))
    (let ((rest buffer-undo-list))
      (while rest
        (let ((entry (car rest)))
          (pcase entry
            ((pred integerp) (setcar rest (+ entry offset)))
            (`(,(pred integerp) . ,end)
             (setcar rest (cons (+ (car entry) offset) (+ end offset))))
            (`(,(pred stringp) . ,at) (setcdr entry (if (< at 0) (- at offset) (+ at offset))))
            (`(nil ,property ,value ,start . ,end)
             (setcdr entry `(,property ,value ,(+ start offset) . ,(+ end offset))))))
        (pop rest)))))

(defmacro gemini--above-input (&rest body)
  "Run BODY at the end of the transcript, unknown to undo."
  (declare (indent 0) (debug t))
  (let ((before (make-symbol "before")))
    `(let ((,before (marker-position gemini--input-start)))
       (with-silent-modifications
         (save-excursion
           (save-restriction
             (widen)
             (goto-char gemini--end)
             ,@body)))
       (gemini--shift-undo (- gemini--input-start ,before)))))

(defun gemini--protected (text)
  "Return TEXT as output, which the user cannot change or type into."
  (propertize text 'read-only t 'field 'output 'front-sticky '(read-only field)
              'rear-nonsticky t 'inhibit-line-move-field-capture t))

(defun gemini--set-prompt (prompt)
  "Make PROMPT the text before the input."
  (gemini--above-input
    (let ((start (point))
          (old-length (- gemini--input-start (point))))
      ;; Inserting before the markers carries point and the windows along.
      (goto-char gemini--input-start)
      (insert-before-markers
       (gemini--protected (concat "\n"
                                  (propertize prompt 'font-lock-face 'comint-highlight-prompt))))
      (delete-region start (+ start old-length))
      (set-marker gemini--end start))))

(defun gemini--append (text)
  "Insert TEXT at the end of the transcript, where point is."
  (insert (gemini--protected text))
  (set-marker gemini--end (point)))

(defun gemini--button (label action &rest properties)
  "Return LABEL as a button with PROPERTIES.  ACTION is a command or a function."
  (apply #'make-text-button (copy-sequence label) nil 'follow-link t
         'action (lambda (_) (if (commandp action) (call-interactively action) (funcall action)))
         properties))

(defun gemini--delete-transcript (start)
  "Remove the transcript from START on."
  (gemini--above-input (delete-region start gemini--end))
  (gemini--begin-block gemini--style))

;;;; Blocks

(defun gemini--begin-block (style)
  "End the present block, and go on with text of STYLE."
  (gemini--above-input
    (unless (bolp) (gemini--write "\n")))
  (gemini--end-markup)
  (setq gemini--style (if (assq style gemini--styles) style 'info)
        gemini--block nil
        ansi-color-context nil))

(defun gemini--say (style text)
  "Add TEXT, in STYLE, as lines of its own."
  (let ((interrupted gemini--style))
    (gemini--begin-block style)
    (gemini--above-input (gemini--write text))
    (gemini--begin-block interrupted)))

(defun gemini--break-long-lines (text)
  "Return TEXT with no line long enough to slow down redisplay."
  (replace-regexp-in-string ".\\{2000\\}" "\\&\n" text))

(defun gemini--write (text)
  "Insert TEXT in the present style at the end of the transcript, where point is."
  (let ((style (alist-get gemini--style gemini--styles))
        (start (point))
        (line (gemini--line-start)))
    (when (eq gemini--style 'output) (setq text (ansi-color-apply text)))
    (gemini--append text)
    (when-let* ((face (plist-get style :face)))
      (font-lock-append-text-property start (point) 'font-lock-face face))
    (save-excursion
      (pcase gemini--style
        ('reply (gemini--render-reply line))
        ('output (gemini--link-places line (point)))
        ('input (when (and (not gemini--block) (string-match "\\`\n?\\(> \\)" text))
                  (setq gemini--block (make-gemini--block :start start))
                  (let ((at (+ start (match-beginning 1))))
                    (put-text-property at (1+ at) 'gemini-prompt t))))
        ('diff (gemini--fold-diff start line))))
    (when-let* ((fold (plist-get style :fold)))
      (gemini--fold start (car fold) (cdr fold)))))

(defun gemini--line-start ()
  "Return where the line begins, whatever its fields."
  (save-excursion (forward-line 0) (point)))

(defun gemini--render-reply (start)
  "Render the lines of the reply from START on."
  (while (< start gemini--end)
    (goto-char start)
    (let* ((complete (search-forward "\n" gemini--end 'move))
           (next (point)))
      (gemini--render-line start (if complete (1- next) next) complete)
      (setq start next))))

;;;; Folding

(defvar gemini-fold-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "TAB") #'gemini-toggle-fold)
    (define-key map [mouse-1] #'gemini-toggle-fold)
    map)
  "Keys for thoughts and the output of commands.")

(defun gemini--fold (start head tail)
  "Fold the block that has grown from START to point, but for HEAD and TAIL lines."
  (let ((block (or gemini--block (setq gemini--block (make-gemini--block :start start))))
        (line-end (lambda (from lines)
                    (save-excursion (goto-char from) (forward-line lines) (1- (point))))))
    (put-text-property start (point) 'gemini-block block)
    (let ((from (funcall line-end (gemini--block-start block) head))
          (to (funcall line-end (point) (- tail))))
      (when (and (< from to) (> (count-lines from to) 2))
        (setf (gemini--block-fold-start block) from
              (gemini--block-fold-end block) to)
        (put-text-property (gemini--block-start block) (1+ from) 'keymap gemini-fold-map)
        (gemini--draw-fold block)))))

(defun gemini--fold-diff (start line)
  "Colour the diff that has grown from START, on LINE, and fold all of it."
  (let ((block (or gemini--block (setq gemini--block (make-gemini--block :start start)))))
    (goto-char line)
    (while (re-search-forward "^\\([-+@]\\).*\n?" gemini--end t)
      (put-text-property (match-beginning 0) (point) 'font-lock-face
                         (pcase (match-string 1)
                           ("+" 'diff-added)
                           ("-" 'diff-removed)
                           (_ 'shadow))))
    ;; The fold begins at the end of the line before, which names the tool call.
    (let* ((from (max (point-min) (1- (gemini--block-start block))))
           (head (progn (goto-char from) (gemini--line-start))))
      (setf (gemini--block-fold-start block) from
            (gemini--block-fold-end block) (1- gemini--end)
            (gemini--block-label block) (format " [+%d -%d: TAB]" (how-many "^\\+" from gemini--end)
                                                (how-many "^-" from gemini--end)))
      (add-text-properties head gemini--end `(gemini-block ,block keymap ,gemini-fold-map))
      (gemini--draw-fold block))))

(defun gemini--draw-fold (block)
  "Show the middle of BLOCK, or a line in its place."
  (let ((from (gemini--block-fold-start block))
        (to (gemini--block-fold-end block)))
    (put-text-property from to 'display
                       (unless (gemini--block-open block)
                         (propertize (or (gemini--block-label block)
                                         (format "\n[%d more lines: TAB]"
                                                 (count-lines (1+ from) (1+ to))))
                                     'face 'link)))))

(defun gemini-toggle-fold (&optional event)
  "Show or hide what is folded at point, or at the mouse EVENT."
  (interactive (list last-nonmenu-event))
  (when (mouse-event-p event) (mouse-set-point event))
  (let ((block (get-text-property (point) 'gemini-block)))
    (unless (and block (gemini--block-fold-start block)) (user-error "Nothing is folded here"))
    (cl-callf not (gemini--block-open block))
    (with-silent-modifications (gemini--draw-fold block))))

;;;; Comint's commands

;; Comint finds prompts and output by fields and markers that a transcript does
;; not have, so its commands are remapped to these.

(defun gemini--prompt-positions ()
  "Return where each prompt begins, the one that is being typed last."
  (let ((at (point-min)) (found nil))
    (while (setq at (text-property-any at gemini--end 'gemini-prompt t))
      (push (+ at 2) found)
      (setq at (1+ at)))
    (nreverse (cons (marker-position gemini--input-start) found))))

(defun gemini-previous-prompt (count)
  "Go to the COUNTth prompt before point."
  (interactive "p" gemini-shell-mode)
  (if (< count 0)
      (gemini-next-prompt (- count))
    (let ((earlier (seq-filter (lambda (at) (< at (min (point) gemini--input-start)))
                               (gemini--prompt-positions))))
      (goto-char (or (car (last earlier count)) (point))))))

(defun gemini-next-prompt (count)
  "Go to the COUNTth prompt after point."
  (interactive "p" gemini-shell-mode)
  (if (< count 0)
      (gemini-previous-prompt (- count))
    (goto-char (or (nth (1- count)
                        (seq-filter (lambda (at) (> at (point))) (gemini--prompt-positions)))
                   (point-max)))))

(defun gemini--output-start ()
  "Return where the answer to the last prompt begins."
  (if-let* ((prompt (cadr (reverse (gemini--prompt-positions)))))
      (save-excursion (goto-char prompt) (forward-line) (min (point) gemini--end))
    (point-min)))

(defun gemini-show-output ()
  "Show the answer to the last prompt from its start."
  (interactive nil gemini-shell-mode)
  (push-mark)
  (goto-char (gemini--output-start))
  (set-window-start nil (point)))

(defun gemini-write-output (file)
  "Write the answer to the last prompt to FILE."
  (interactive "FWrite the answer to: " gemini-shell-mode)
  (write-region (gemini--output-start) gemini--end file nil nil nil t))

(defun gemini-delete-output ()
  "Remove the answer to the last prompt from the buffer.  The model remembers it."
  (interactive nil gemini-shell-mode)
  (gemini--delete-transcript (gemini--output-start)))

(defun gemini-clear-buffer ()
  "Remove the conversation from the buffer.  The model remembers it, until /clear."
  (interactive nil gemini-shell-mode)
  (gemini--delete-transcript 1))

;;;; The summary of a turn

(defvar-local gemini--summarized-run nil
  "The run in the last summary, until the check that follows it has ended.")

(defconst gemini--summary-files 30
  "The most files that a summary names.")

(defconst gemini--summary-keys
  '((gemini-inline-review . "in place") (gemini-ediff-latest-proposal . "in ediff")
    (gemini-diff-proposals . "as a diff") (gemini-test-proposals . "test"))
  "The commands that a summary offers.")

(defun gemini--summarize ()
  "Add a summary of all that is pending to this conversation, without waiting."
  (gemini--add-hook 'gemini--checking-functions #'gemini--complete-summary)
  (let ((conversation (current-buffer)))
    (gemini--ask-later
     gemini--task "reviews" '(:aside t)
     (lambda (answer)
       (when-let* (((buffer-live-p conversation))
                   (reviews (gemini--merge-reviews answer nil)))
         (with-current-buffer conversation
           (gemini--hide-review-links)
           (gemini--say 'plain (gemini--summary-text gemini--task reviews))
           (setq gemini--summarized-run (plist-get (car reviews) :lastRun))
           (gemini--keep-checked gemini--task)))))))

(defun gemini--complete-summary (task)
  "Add to the last summary of TASK what its check has found since."
  (when-let* (((not (gemini--task-checking task)))
              (conversation (gemini--task-conversation task))
              (told (buffer-local-value 'gemini--summarized-run conversation)))
    (with-current-buffer conversation (setq gemini--summarized-run nil))
    (gemini--ask-later
     task "lastRun" nil
     (lambda (answer)
       (when-let* (((buffer-live-p conversation))
                   ((not (gemini--busy-p task)))
                   (run (plist-get answer :lastRun))
                   ((not (equal (plist-get run :text) (plist-get told :text)))))
         (with-current-buffer conversation
           (gemini--say 'plain (gemini--with-font-lock-faces
                                (concat "Checked: " (gemini--describe-run answer))))))))))

(defun gemini--hide-review-links ()
  "Hide the last turn's links to its proposals, as the summary has its own."
  (gemini--above-input
    (let ((start (gemini--output-start)))
      (while (setq start (text-property-any start gemini--end 'gemini-review-link t))
        (let ((end (1+ (next-single-property-change start 'gemini-review-link))))
          (add-text-properties start end '(invisible gemini-markup display nil))
          (setq start end))))))

(defun gemini--summary-text (task reviews)
  "Return the summary of REVIEWS of TASK."
  (let* ((shown (seq-take reviews gemini--summary-files))
         (width (apply #'max
                       (mapcar (lambda (one) (string-width (gemini--describe-file one))) shown)))
         (keys (mapcar (pcase-lambda (`(,command . ,label))
                         (cons (substring-no-properties
                                (substitute-command-keys (format "\\[%s]" command)))
                               label))
                       gemini--summary-keys)))
    (gemini--with-font-lock-faces
     (concat "\n" (propertize "To review" 'face 'bold) " ("
             (string-join (delete-dups (mapcar #'gemini--describe-run reviews)) "; ") ")\n"
             (mapconcat (lambda (review) (gemini--summary-line task review width)) shown "")
             (and (nthcdr gemini--summary-files reviews)
                  (format "  and %d more\n" (- (length reviews) gemini--summary-files)))
             (gemini--describe-keys keys)))))

(defun gemini--summary-line (task review width)
  "Return the line for REVIEW of TASK, whose name has WIDTH columns."
  (let ((name (gemini--describe-file review))
        (kind (gemini--describe-kind review)))
    (concat "  " (gemini--button name (lambda () (gemini--ediff-path task (plist-get review :path)))
                                 'face 'link)
            (make-string (- width (string-width name) -2) ?\s)
            (string-join `(,@(seq-uniq (gemini--count-columns review))
                           ,@(and (not (equal kind "modify")) (list kind))
                           ,@(gemini--describe-flags review) ,@(gemini--describe-notes review)
                           ,@(and (plist-get review :conflict)
                                  (list (propertize "conflict" 'face 'error))))
                         " ")
            "\n")))

(provide 'gemini-transcript)
;;; gemini-transcript.el ends here
