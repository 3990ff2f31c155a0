;;; gemini-api.el --- What the agent can see and show in Emacs  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The functions behind `gemini-api-commands'.  Their arguments have been
;; checked, and `default-directory' is the project's folder.  None of them
;; selects a window or moves the user's point.

;;; Code:

(require 'compile)
(require 'gemini-buffers)
(require 'gemini-retry)
(require 'imenu)
;; `xref-find-backend' loads it.
(cl-eval-when (compile) (require 'xref))

(defvar tags-file-name)
(defvar tags-table-list)

(defface gemini-highlight '((t :inherit secondary-selection :extend t))
  "Face for the lines that the agent points at."
  :group 'gemini)

(defvar gemini--highlight nil
  "The overlay on the lines that the agent last pointed at.")

(defun gemini--api-buffer (file)
  "Return a buffer for FILE, which must exist and be of a sensible size."
  (cond ((gemini--secret-file-p file)
         (user-error "%s is encrypted" (file-relative-name file)))
        ((find-buffer-visiting file))
        ((not (file-regular-p file))
         (user-error "%s is not a file, or is only proposed so far" (file-relative-name file)))
        ((> (file-attribute-size (file-attributes file))
            (or large-file-warning-threshold most-positive-fixnum))
         (user-error "%s is too large to open" (file-relative-name file)))
        (t (gemini--visit-or-forget file))))

(defun gemini--visit-or-forget (file)
  "Visit FILE, which has no buffer yet, and leave none if that is cut short.
The user would later get it without its mode or its hooks."
  (let ((buffer nil))
    (unwind-protect (setq buffer (gemini--visit file))
      (when-let* (((not buffer)) (half-made (get-file-buffer file)))
        (with-current-buffer half-made (set-buffer-modified-p nil))
        (kill-buffer half-made)))))

;;;; Showing

(defun gemini--show (buffer position)
  "Show POSITION of BUFFER in some window, leaving the selected one as it is."
  (unless (and (eq buffer (window-buffer)) (pos-visible-in-window-p position))
    (let* ((split-height-threshold (min 12 (or split-height-threshold 12)))
           (window (display-buffer buffer '((display-buffer-reuse-window
                                             gemini--display-in-other-file-window
                                             display-buffer-pop-up-window)
                                            (inhibit-same-window . t)
                                            (inhibit-switch-frame . t)))))
      (when (and window (not (eq window (selected-window))))
        (with-current-buffer buffer
          (unless (<= (point-min) position (point-max)) (widen)))
        (set-window-point window position)))))

(defun gemini--other-file-window-p (window)
  "Whether WINDOW can be given another file, which the conversation's never can."
  (and (buffer-file-name (window-buffer window))
       (not (eq window (selected-window)))
       (not (window-dedicated-p window))
       (not (bound-and-true-p ediff-session-registry))))

(defun gemini--display-in-other-file-window (buffer alist)
  "Show BUFFER in place of another file.  ALIST is as for `display-buffer'."
  (when-let* ((window (seq-find #'gemini--other-file-window-p (window-list nil 'no-minibuffer))))
    (display-buffer-in-previous-window buffer `((previous-window . ,window) ,@alist))))

(defun gemini-api-open-file (file &optional line)
  "Show LINE of FILE."
  (with-current-buffer (gemini--api-buffer file)
    (let ((position (gemini--line-position (or line 1))))
      (gemini--show (current-buffer) position)
      (when line (pulse-momentary-highlight-one-line position))))
  "Shown.")

(defun gemini-api-highlight (file first last)
  "Show lines FIRST to LAST of FILE highlighted, until the next prompt."
  (with-current-buffer (gemini--api-buffer file)
    (gemini--unhighlight)
    (setq gemini--highlight (make-overlay (gemini--line-position first)
                                          (gemini--line-position (1+ last))))
    (overlay-put gemini--highlight 'face 'gemini-highlight)
    (gemini--show (current-buffer) (overlay-start gemini--highlight)))
  "Highlighted.")

(defun gemini--unhighlight ()
  "Remove the agent's highlight."
  (when gemini--highlight (delete-overlay gemini--highlight)))

(define-compilation-mode gemini-places-mode "Places"
  "Major mode for a list of places from the agent."
  ;; The rest of a line is the model's text, and must never be taken for a file.
  (setq-local compilation-error-regexp-alist '(("^\\(\\./.+?\\):\\([0-9]+\\): " 1 2 nil 1)))
  (setq-local compilation-directory-matcher (list regexp-unmatchable)))

(defun gemini-api-show-places (title places)
  "List PLACES, each (FILE LINE TEXT), under TITLE for `next-error'."
  (let ((root default-directory)
        (flat (lambda (text) (replace-regexp-in-string "[[:cntrl:]]+" " " text))))
    (with-current-buffer (get-buffer-create "*gemini places*")
      (let ((inhibit-read-only t))
        (erase-buffer)
        (setq default-directory root)
        (insert "Gemini: " (funcall flat title) "\n\n")
        (pcase-dolist (`(,file ,line ,text) places)
          (insert (funcall flat (format "./%s:%d: %s" (file-relative-name file) line text)) "\n")))
      (gemini-places-mode)
      (goto-char (point-min))
      (setq next-error-last-buffer (current-buffer))
      (gemini--show (current-buffer) (point-min))))
  (format "%d places are shown." (length places)))

;;;; Looking

(defun gemini--lines (lines empty)
  "Return LINES as one string, or EMPTY if there are none."
  (if lines (string-join lines "\n") empty))

(defun gemini--ask-xref (method name)
  "Call the xref METHOD for NAME, which is at point."
  (let ((backend (xref-find-backend)))
    ;; These would wait for grep, or ask for a table.  Refused, the agent searches by itself.
    (when (and gemini--replies
               (if (eq method #'xref-backend-references)
                   (memq backend '(elisp etags))
                 (and (eq backend 'etags) (not (or tags-file-name tags-table-list)))))
      (user-error "No language server is on for this file"))
    (gemini--without-waiting method backend (or (xref-backend-identifier-at-point backend) name))))

(defun gemini--xref (method file line name)
  "Return the results of the xref METHOD for NAME, which is on LINE of FILE."
  (let ((root default-directory))
    (with-current-buffer (gemini--api-buffer file)
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (gemini--line-position line))
          (let ((case-fold-search nil))
            (unless (or (re-search-forward (concat "\\_<" (regexp-quote name) "\\_>")
                                           (line-end-position) t)
                        (search-forward name (line-end-position) t))
              (user-error "%s is not on line %d" name line)))
          (goto-char (match-beginning 0))
          (gemini--lines (mapcar (lambda (item) (gemini--describe-xref item root))
                                 (seq-take (gemini--ask-xref method name) 200))
                         "Nothing was found."))))))

(defun gemini--describe-xref (item root)
  "Return the xref ITEM as a line.  Only text from inside ROOT is quoted."
  (let* ((location (xref-item-location item))
         (file (expand-file-name (xref-location-group location)))
         (inside (file-in-directory-p file root))
         (line (or (xref-location-line location)
                   (when-let* ((marker (and inside (xref-location-marker location))))
                     (with-current-buffer (marker-buffer marker) (line-number-at-pos marker t))))))
    (if inside
        (format "%s:%s: %s" (file-relative-name file root) line
                (if (gemini--secret-file-p file) "(encrypted)"
                  (string-trim (xref-item-summary item))))
      (format "%s (outside the project)" file))))

(defun gemini-api-definitions (file line name)
  "Return the definitions of NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-definitions file line name))

(defun gemini-api-references (file line name)
  "Return the references to NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-references file line name))

(defun gemini--outline (index indent)
  "Return the imenu INDEX as lines that begin with INDENT."
  (mapcan (lambda (entry)
            (let ((place (if (consp (cdr entry)) (cadr entry) (cdr entry))))
              (cond ((consp place)
                     (cons (concat indent (car entry))
                           (gemini--outline (cdr entry) (concat indent "  "))))
                    ((overlayp place) (gemini--outline `((,(car entry) . ,(overlay-start place)))
                                                       indent))
                    ((and (number-or-marker-p place) (> place 0))
                     (list (format "%s%s: line %d" indent (car entry)
                                   (line-number-at-pos place t)))))))
          (delq nil (copy-sequence index))))

(defun gemini-api-outline (file)
  "Return the imenu index of FILE."
  (with-current-buffer (gemini--api-buffer file)
    (gemini--lines (gemini--outline (save-excursion
                                      (save-restriction
                                        (widen)
                                        (gemini--without-waiting imenu-create-index-function)))
                                    "")
                   "The outline is empty.")))

(defun gemini-api-open-buffers ()
  "Return the project's open files, the most recently used first."
  (let ((root default-directory))
    (gemini--lines
     (mapcar (lambda (buffer)
               (with-current-buffer buffer
                 (format "%s:%d%s%s" (file-relative-name (gemini--true-name) root)
                         (line-number-at-pos nil t)
                         (if (buffer-modified-p) " unsaved" "")
                         (if (get-buffer-window buffer t) " visible" ""))))
             (gemini--project-buffers root))
     "No file is open.")))

(provide 'gemini-api)
;;; gemini-api.el ends here
